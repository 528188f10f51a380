"""The five stages that every labelling job goes through. Start reading at `label_scan` in stages.py."""
