"""The loads that the test cases play. `test_range.py` judges every quantity on each of them."""
