"""Views: their language, entropy pooling and Black-Litterman."""
