"""The simulator, the cards and plug-ins, behind one small interface."""
