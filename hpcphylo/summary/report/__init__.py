"""What people read: the HTML `page` with its figures, and the verdict in the `terminal`."""
