apiVersion: v2
name: lockstep
description: A replicated ledger in which every site takes writes
type: application
version: 0.2.0
appVersion: 0.2.0
kubeVersion: ">=1.27.0-0"
