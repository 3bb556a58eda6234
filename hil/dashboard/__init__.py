"""The web page that shows the benches on a broker."""
