"""What `import cftwlas` promises beside the solver. Import it from there, not from here."""
