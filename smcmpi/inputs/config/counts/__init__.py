"""Reading the streams of counts, and checking what is said of them."""
