// Prints the places where the file named by INPUT breaks OpenRPC's meta-schema, as a JSON array.

import { readFileSync } from "node:fs";
import { jsonSchema } from "@json-schema-tools/meta-schema";
import { openrpcDocument } from "@open-rpc/meta-schema";
import Ajv from "ajv";

// Both are written in draft 7, under a dialect name of their own that Ajv does not know.
const ajv = new Ajv({ strict: false, validateSchema: false, validateFormats: false });
// The references name it with and without the closing slash.
ajv.addSchema(jsonSchema, "https://meta.json-schema.tools");
const validate = ajv.compile(openrpcDocument);

validate(JSON.parse(readFileSync(process.env.INPUT, "utf8")));
const errors = (validate.errors ?? []).map((error) => `${error.instancePath} ${error.message}`);
console.log(JSON.stringify(errors));
