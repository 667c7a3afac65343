"""The distribution of a row's unknown cells, given its known ones."""
