"""Arrays saved by NumPy or MATLAB, in the layouts of the field's toolboxes."""
