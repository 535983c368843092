"""The vessels of an angiogram: evidence, then the tree, then the wall."""
