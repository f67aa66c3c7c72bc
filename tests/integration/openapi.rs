//! Tests the OpenAPI description of the HTTP API against the routes themselves.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::resource_limits::matching;
use crate::service::http;
use crate::support::ROOT;

#[test]
fn the_description_has_every_route_and_option_and_each_works_as_described() {
    let dir = matching();
    dir.write("tokens", "secret");
    let server = dir.serve("-d db.fa --token-file tokens");
    let ask = |line: &str, body: &str| http(&server, line, "Authorization: Bearer secret\r\n", body.as_bytes());
    let description: Value = serde_json::from_str(&ask("GET /v1/openapi.json", "").1).unwrap();
    let paths = description["paths"].as_object().unwrap();

    let source = std::fs::read_to_string(format!("{ROOT}/src/service/http.rs")).unwrap();
    let routes =
        source.split(".route(").skip(1).filter_map(|rest| rest.trim_start().strip_prefix('"')?.split('"').next());
    let routes = BTreeSet::from_iter(routes.filter(|route| !route.ends_with("/events")));
    assert_eq!(routes, paths.keys().map(String::as_str).collect());
    for (path, method, operation) in paths.iter().flat_map(|(path, methods)| {
        methods.as_object().unwrap().iter().map(move |(method, operation)| (path, method, operation))
    }) {
        let line = format!("{} {path}", method.to_uppercase());
        assert_eq!(ask(&line, "MKW").0, 200, "{line}");
        assert_eq!(http(&server, &line, "", b"MKW").0 == 401, operation["responses"]["401"].is_object(), "{line}");
    }
    let listed: Value = serde_json::from_str(&ask("GET /v1/databases", "").1).unwrap();
    let schema = &paths["/v1/databases"]["get"]["responses"]["200"]["content"]["application/json"]["schema"];
    let keys = |object: &Value| BTreeSet::from_iter(object.as_object().unwrap().keys().cloned());
    assert_eq!(keys(&listed["databases"][0]), keys(&schema["properties"]["databases"]["items"]["properties"]));

    let search = &paths["/v1/search"]["post"];
    for content in search["requestBody"]["content"].as_object().unwrap().values() {
        let body = content["example"].as_str().map_or_else(|| content["example"].to_string(), str::to_owned);
        assert!(ask("POST /v1/search", &body).1.contains("s0"));
    }
    let parameters = search["parameters"].as_array().unwrap();
    assert!(parameters.len() > 30);
    for parameter in parameters {
        let (name, schema) = (parameter["name"].as_str().unwrap(), &parameter["schema"]);
        let sample = if schema["type"] == "boolean" { "false" } else { "6" };
        let values =
            schema["enum"].as_array().map_or(vec![sample], |values| values.iter().filter_map(Value::as_str).collect());
        for value in values {
            // A value may not suit this database. But an error that begins with the option's name is one of syntax.
            let (status, message) = ask(&format!("POST /v1/search?{name}={value}"), "MKWCHY");
            assert!(
                search["responses"][status.to_string()].is_object() && !message.starts_with(&format!("{name}:")),
                "{message}"
            );
        }
    }
}
