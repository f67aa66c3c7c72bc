//! Builds the OpenAPI 3.1 description at `GET /v1/openapi.json`. The search options come from the command line's flags.

use std::any::TypeId;
use std::num::{NonZeroU32, NonZeroU64};

use clap::{Arg, Args, Command};
use serde_json::{Map, Value, json};
use swoop_core::internal::options::{RecordLists, SearchOptions};

use super::CONTENT_HASH_HEADER;
use super::http_search::{JSON_LINES, TEXT};

/// The options that the command line lacks, or that mean something else over HTTP: name, type and description.
const HTTP_OPTIONS: [(&str, &str, &str); 12] = [
    ("db", "string", "The database's name, unless the server has only one"),
    ("outfmt", "string", "0, 5, 6, 7, 10, json or sam, and any columns [default: 6, or json for a JSON body]"),
    ("timeout", "number", "Seconds after which the search is given up"),
    ("matrix", "string", "BLOSUM45, 50, 62, 80 or 90, or PAM30, 70 or 250 [default: BLOSUM62]"),
    ("matrix-text", "string", "The content of a matrix file in NCBI's format"),
    ("pssm", "boolean", "The body holds PSSMs in psiblast's text layout"),
    ("msa", "boolean", "The body holds alignments"),
    ("write-pssm", "boolean", "With outfmt=json, a line with each query's PSSM precedes its hits"),
    (RecordLists::NAMES[0], "array", "Search only these ids or accessions"),
    (RecordLists::NAMES[1], "array", "Search only these taxon ids"),
    (RecordLists::NAMES[2], "array", "Leave out these ids"),
    (RecordLists::NAMES[3], "array", "Leave out these taxon ids"),
];

const ERROR_RESPONSES: [(&str, &str); 9] = [
    ("400", "A bad sequence or option, or one past a limit"),
    ("401", "The token or client certificate is missing or wrong"),
    ("403", "The request comes from another site's page"),
    ("404", "There is no such database"),
    ("413", "The request has too many bytes, or needs too much memory"),
    ("429", "The queue or the memory is full; try again later"),
    ("500", "A fault in the server"),
    ("503", "The server is draining, or a device, a database or a cluster's task has failed"),
    ("504", "The timeout has passed"),
];

/// The JSON schema of a flag's value.
fn schema(flag: &Arg) -> Value {
    let is = |types: &[TypeId]| types.iter().any(|id| flag.get_value_parser().type_id() == *id);
    let integers = [TypeId::of::<u32>(), TypeId::of::<i32>(), TypeId::of::<NonZeroU32>(), TypeId::of::<NonZeroU64>()];
    match &flag.get_possible_values()[..] {
        _ if is(&[TypeId::of::<bool>()]) => json!({"type": "boolean"}),
        [] if is(&integers) => json!({"type": "integer"}),
        [] if is(&[TypeId::of::<f64>()]) => json!({"type": "number"}),
        [] => json!({"type": ["integer", "string"]}),
        values => json!({"type": "string", "enum": Vec::from_iter(values.iter().map(|value| value.get_name()))}),
    }
}

/// Each option's schema, with its description.
fn options() -> Map<String, Value> {
    let mut options = Map::new();
    for flag in SearchOptions::augment_args(Command::new("search")).get_arguments() {
        let mut schema = schema(flag);
        let help = flag.get_help().map(ToString::to_string).unwrap_or_default();
        let default = flag.get_default_values().first().map(|value| format!(" [default: {}]", value.display()));
        schema["description"] = (help + &default.unwrap_or_default()).into();
        options.extend(flag.get_long().map(|name| (name.to_owned(), schema)));
    }
    for (name, schema_type, description) in HTTP_OPTIONS {
        let mut schema = json!({"type": schema_type, "description": description});
        if schema_type == "array" {
            schema["items"] = json!({"type": if name.ends_with("taxids") { "integer" } else { "string" }});
        }
        options.insert(name.to_owned(), schema);
    }
    options
}

/// An operation's responses: `success`, and the errors with these statuses.
fn responses(success: Value, statuses: &[&str]) -> Value {
    let errors = ERROR_RESPONSES.iter().filter(|(status, _)| statuses.contains(status));
    let errors = errors.map(|&(status, cause)| (status, json!({"description": cause, "content": {TEXT: {}}})));
    [("200", success)].into_iter().chain(errors).collect()
}

/// The operation `POST /v1/search`.
fn search() -> Value {
    let mut options = options();
    let string = json!({"type": "string"});
    let parameters = Vec::from_iter(options.iter().map(
        |(name, schema)| json!({"name": name, "in": "query", "description": schema["description"], "schema": schema}),
    ));
    for name in ["pssm", "msa"] {
        options[name] = json!({"type": "string", "description": "A file's content, in place of the queries"});
    }
    let query = json!({
        "type": "object",
        "required": ["residues"],
        "additionalProperties": false,
        "properties": {"id": string, "description": string, "residues": string},
    });
    let properties =
        json!({"queries": {"type": "array", "items": query}, "options": {"type": "object", "properties": options}});
    let success = json!({
        "description": "The bytes that `swoop search` prints. A failure after the first breaks the connection.",
        "headers": {
            "swoop-warning": {"description": "One for each warning", "schema": string},
            CONTENT_HASH_HEADER: {"description": "The searched database's content hash", "schema": string},
        },
        "content": {TEXT: {}, JSON_LINES: {}},
    });
    json!({
        "operationId": "search",
        "summary": "Search a database",
        "parameters": parameters,
        "requestBody": {"required": true, "content": {
            "application/octet-stream": {"example": ">q\nMKWCHY\n"},
            "application/json": {
                "schema": {"type": "object", "properties": properties},
                "example": {"queries": [{"id": "q", "residues": "MKWCHY"}], "options": {"top": 3}},
            },
        }},
        "responses": responses(success, &ERROR_RESPONSES.map(|(status, _)| status)),
    })
}

/// The whole OpenAPI document.
pub fn description() -> Value {
    let get = |name: &str, summary: &str, content: Value, statuses: &[&str]| {
        let responses = responses(json!({"description": summary, "content": content}), statuses);
        json!({"get": {"operationId": name, "summary": summary, "responses": responses}})
    };
    let string = json!({"type": "string"});
    let integer = json!({"type": "integer"});
    let auth_statuses = &["401", "403"];
    let database =
        json!({"name": string, "alphabet": string, "records": integer, "residues": integer, "content_hash": string});
    let databases = json!({"databases": {"type": "array", "items": {"type": "object", "properties": database}}});
    let databases = json!({"application/json": {"schema": {"type": "object", "properties": databases}}});
    let metrics = get("metrics", "Metrics for Prometheus", json!({"application/openmetrics-text": {}}), auth_statuses);
    let mut health = get("health", "Whether the server is ready", json!({TEXT: {}}), &["503"]);
    health["get"]["security"] = json!([]);
    json!({
        "openapi": "3.1.0",
        "info": {
            "title": "swoop",
            "version": env!("CARGO_PKG_VERSION"),
            "summary": "Exact Smith-Waterman database search",
        },
        "paths": {
            "/v1/search": {"post": search()},
            "/v1/databases": get("databases", "The databases", databases, auth_statuses),
            "/v1/openapi.json": get("description", "This description", json!({"application/json": {}}), auth_statuses),
            "/metrics": metrics,
            "/healthz": health,
        },
        "security": [{}, {"token": []}],
        "components": {"securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
    })
}
