"""Reads the polygons of OBJ, STL, PLY and OFF files."""
