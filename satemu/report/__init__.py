"""Results as a page, and as figures. Reads only a summary and tables, so it works on any folder."""
