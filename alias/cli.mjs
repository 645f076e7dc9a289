#!/usr/bin/env node
import "howdah/cli";
