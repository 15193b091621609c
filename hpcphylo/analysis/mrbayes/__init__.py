"""Reading a MrBayes block, and stating its analysis in our terms. Nothing in it is executed."""
