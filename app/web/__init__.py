"""The web page, and the views of a result that it and the download routes ask for."""
