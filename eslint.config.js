import js from "@eslint/js";
import globals from "globals";

export default [
  js.configs.recommended,
  { rules: { eqeqeq: "error", "no-var": "error", "prefer-const": "error" } },
  {
    files: ["examples/game/*.js"],
    ignores: ["examples/game/bci-online.js"],
    languageOptions: { globals: globals.browser },
  },
  // The client and its tests may use only what browsers and Node both have.
  {
    files: ["examples/game/bci-online.js", "tests/game/*.js"],
    languageOptions: { globals: globals["shared-node-browser"] },
  },
];
