raise SystemExit(-300)
