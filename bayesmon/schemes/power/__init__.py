"""Could this design see a decline?"""
