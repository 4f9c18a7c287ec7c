"""One folder per job. A job joins the science to files and ranks."""
