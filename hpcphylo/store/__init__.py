"""What a run keeps in its folder: checkpoint and chain files. The only importer of h5py."""
