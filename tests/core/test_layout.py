"""What the import contract cannot hold: the names in the source."""

import ast
import re
from collections import Counter

from hil.core.quantity import QUANTITIES


def test_no_two_public_classes_share_a_name(repository):
    trees = (ast.parse(path.read_bytes()) for path in repository.glob("hil/**/*.py"))
    classes = (node for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    names = Counter(each.name for each in classes if not each.name.startswith("_"))
    assert len(names) > 200
    assert [name for name, count in names.items() if count > 1] == []


def test_the_links_name_no_quantity(repository):
    named = re.compile("[\"'](" + "|".join(QUANTITIES) + ")[\"']")
    files = list(repository.glob("hil/links/**/*.py"))
    assert len(files) > 30
    assert [path.name for path in files if named.search(path.read_text("utf-8"))] == []
