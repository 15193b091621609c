"""What people read: the report, the figure and the verdict in the terminal."""
