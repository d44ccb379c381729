// For all of the repository's JavaScript. Its paths count from the repository's root, where it is run:
// tests/interop/node_modules/.bin/eslint -c tests/interop/eslint.config.mjs .

import js from "@eslint/js";
import globals from "globals";

export default [
  { ignores: ["target/", "data/"] },
  js.configs.recommended,
  { files: ["**/*.mjs", "{tests,bench}/**/*.js", "**/*.test.js"], languageOptions: { globals: globals.nodeBuiltin } },
  { files: ["sdk/js/**/*.js", "host/server/scaffolds/js/**/*.js"], languageOptions: { globals: globals.nodeBuiltin } },
  { files: ["host/server/src/**/*.js"], languageOptions: { globals: globals.browser } },
];
