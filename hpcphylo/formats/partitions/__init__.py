"""Partition files: parsers give `site_sets`, and `division` checks that those cover the sites."""
