"""From the cells of dates or times to a `Timeline`, and to the steps between its rows."""
