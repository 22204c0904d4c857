"""An experiment checked against its market, and the tables that a run of it makes."""
