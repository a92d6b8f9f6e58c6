"""The usual rules for unknown maps and for hidden targets, to set beside `RecedingGPO`."""
