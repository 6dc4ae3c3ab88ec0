"""The measure of the test cases: defects drawn at random, and the share of them that is caught."""
