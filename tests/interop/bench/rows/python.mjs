// What a plugin in Python costs, beside the same one in Rust.

import { bounded } from "../report.mjs";
import { measure } from "./typescript.mjs";

export async function pythonPlugin() {
  const python = await measure("python");
  const rust = await measure("rust");
  const note = "For Python, the plugin is that of `plugin new`, and the peer is the same in Rust. The build follows an edit.";
  const row = (work, key, most, unit) => ({ ...bounded(work, python[key], most, unit, note), peer: rust[key] });
  return [
    row("Building a Python plugin", "build", 20, "s"),
    row("The Python plugin's size", "size", 22, "MB"),
    row("The Python plugin's first load", "load", 16, "s"),
    row("A fresh instance of the Python plugin and one call", "call", 1200, "µs"),
  ];
}
