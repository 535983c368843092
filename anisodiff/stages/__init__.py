"""The stages that a scan goes through, and the runner that streams it through them."""
