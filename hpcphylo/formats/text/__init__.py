"""What every reader needs: decoded text, NEXUS commands, taxon names, limits and error messages."""
