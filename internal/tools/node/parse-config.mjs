// Reads a JSON array of texts from standard input, and writes what each holds in the format that the argument names.
import { readFileSync } from "node:fs";
import hocon from "@pushcorn/hocon-parser";
import properties from "dot-properties";
import toml from "smol-toml";
import yaml from "yaml";

function parseYAML(text) {
  const values = yaml.parseAllDocuments(text).map((document) => {
    if (document.errors.length > 0) throw document.errors[0];
    return document.toJS();
  });
  return Object.assign({}, ...values);
}

const parse = {
  json: JSON.parse,
  yaml: parseYAML,
  toml: toml.parse,
  properties: (text) => properties.parse(text, true),
  hocon: (text) => hocon({ text, strict: true }),
}[process.argv[2]];

const values = [];
for (const text of JSON.parse(readFileSync(0, "utf8"))) {
  try {
    values.push(await parse(text));
  } catch (error) {
    values.push(`refused: ${error.message}`);
  }
}
console.log(JSON.stringify(values));
