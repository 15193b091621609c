"""The text and NEXUS layers under every reader."""
