-- Runs once, when PostgreSQL's volume is new. The image itself creates the database prefect.
CREATE DATABASE mlflow;
