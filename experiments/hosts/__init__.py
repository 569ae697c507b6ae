"""Several hosts on one machine, joined by slow links."""
