"""One file for each judged quantity: what a BMS may mean by it, its references and its wording."""
