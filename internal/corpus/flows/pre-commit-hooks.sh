# apt: git pre-commit black flake8 isort
# ignore: .git/*
export PRE_COMMIT_HOME=$OUT/hooks GIT_AUTHOR_NAME=Model GIT_COMMITTER_NAME=Model EMAIL=model@example.org
git init --quiet --initial-branch main
printf 'repos:\n- repo: local\n  hooks:\n' >.pre-commit-config.yaml
for tool in isort black flake8; do echo "  - {id: $tool, name: $tool, entry: $tool, language: system, types: [python]}"; done >>.pre-commit-config.yaml
pre-commit install >/dev/null
for code in 'total=1' 'total = 1' 'import json' 'total = 2'; do
  echo "$code" >code.py; git add --all; t git commit --quiet --message "$code"
done
