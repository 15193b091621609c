"""Tables of dates and clades, as spreadsheets save them."""
