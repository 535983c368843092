"""The published experiments, remade. `python -m experiments` writes them into README.md here."""
