//! Tests of a server's tokens, origin checks, TLS and client certificates.

use base64::Engine;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};

use crate::service::http;
use crate::support::{LoggedProcess, TestDir};

/// Writes a new authority as `NAME-ca.pem`, and a certificate for 127.0.0.1 signed by it as `NAME.pem` and `NAME.key`.
pub fn certify(dir: &TestDir, name: &str) {
    let mut authority = CertificateParams::default();
    authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    authority.distinguished_name.push(DnType::CommonName, name);
    let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap()).unwrap();
    let key = KeyPair::generate().unwrap();
    let leaf = CertificateParams::new(["127.0.0.1".to_owned()]).unwrap().signed_by(&key, &authority).unwrap();
    dir.write(&format!("{name}-ca.pem"), authority.pem());
    dir.write(&format!("{name}.pem"), leaf.pem());
    dir.write(&format!("{name}.key"), key.serialize_pem());
}

#[tokio::test(flavor = "multi_thread")]
async fn every_route_but_health_refuses_a_missing_or_wrong_token() {
    let dir = TestDir::with_examples();
    dir.write("tokens", "# the lab's\r\nfirst-secret\r\nsecond-secret\r\n");
    let server = dir.serve("-d db.fa --token-file tokens");
    let basic = |password: &str| {
        format!("Basic {}", base64::engine::general_purpose::STANDARD.encode(format!("me:{password}")))
    };
    let wrong = [
        String::new(),
        "Bearer first".into(),
        "Bearer first-secret2".into(),
        "Bearer ".into(),
        "first-secret".into(),
        basic(""),
    ];
    let header = |value: &str| if value.is_empty() { String::new() } else { format!("Authorization: {value}\r\n") };

    for route in [
        "GET /",
        "GET /page.js",
        "GET /page.css",
        "GET /metrics",
        "GET /v1/databases",
        "POST /v1/search",
        "POST /v1/search/events",
    ] {
        assert!(wrong.iter().all(|value| http(&server, route, &header(value), b"MKW").0 == 401), "{route}");
        for value in ["Bearer second-secret".to_owned(), basic("first-secret")] {
            assert_eq!(http(&server, route, &header(&value), b"MKW").0, 200, "{route}");
        }
    }
    let methods =
        ["Search", "Align", "Find", "ListDatabases"].map(|method| format!("/swoop.v1.SearchService/{method}"));
    let reflection =
        ["v1", "v1alpha"].map(|version| format!("/grpc.reflection.{version}.ServerReflection/ServerReflectionInfo"));
    let mut client = tonic::client::Grpc::new(crate::grpc::channel(&server).await);
    for (path, value) in methods.iter().chain(&reflection).flat_map(|path| wrong.iter().map(move |value| (path, value)))
    {
        let mut call = tonic::Request::new(());
        if !value.is_empty() {
            call.metadata_mut().insert("authorization", value.trim().parse().unwrap());
        }
        client.ready().await.unwrap();
        let answer = client.unary(call, path.parse().unwrap(), tonic_prost::ProstCodec::<(), ()>::default()).await;
        assert_eq!(answer.unwrap_err().code(), tonic::Code::Unauthenticated, "{path}");
    }
    assert_eq!(http(&server, "GET /healthz", "", b"").0, 200);
    dir.run(&format!("health --server {}", server.url));

    let search = format!("search -q q.fa --server {} --token-file mine", server.url);
    dir.write("mine", "first-secret");
    assert_eq!(dir.run(&search), dir.run("search -q q.fa -d db.fa"));
    dir.write("tokens", "third-secret");
    server.daemon.signal("HUP");
    assert!(!server.daemon.wait_for("reloaded").contains("secret"));
    dir.assert_status(&search, 1, &["token is missing or wrong"]);
}

#[test]
fn a_token_file_that_cannot_be_read_lets_nobody_in() {
    let dir = TestDir::with_examples();
    dir.write("tokens", "leaked");
    let server = dir.serve("-d db.fa --token-file tokens");
    for (content, status) in
        [(Some("# leaked"), 401), (Some("leaked"), 200), (None, 401), (Some("leaked\nn\u{e9}w"), 401)]
    {
        content
            .map_or_else(|| std::fs::remove_file(dir.path("tokens")).unwrap(), |content| dir.write("tokens", content));
        server.daemon.signal("HUP");
        assert_eq!(server.daemon.wait_for("reloaded").contains("refusing every token"), status == 401);
        assert_eq!(http(&server, "GET /metrics", "Authorization: Bearer leaked\r\n", b"").0, status);
    }
}

#[test]
fn pages_of_other_sites_are_refused_on_every_route() {
    let dir = TestDir::with_examples();
    let server = dir.serve("-d db.fa --allow-host lab.example");
    for route in ["POST /v1/search", "POST /v1/search/events", "GET /v1/databases", "GET /metrics", "GET /"] {
        let status = |host: &str, origin: &str| {
            http(&server, route, &format!("Host: {host}\r\nOrigin: http://{origin}\r\n"), b"MKW").0
        };
        let (own, other) = (server.address(), "other.example");
        assert_eq!(
            [status(own, own), status("lab.example", "lab.example"), status(own, other), status(other, other)],
            [200, 200, 403, 403]
        );
        assert_eq!(http(&server, route, "Host: an-alias\r\n", b"MKW").0, 200);
        let linked = http(&server, route, "Sec-Fetch-Site: cross-site\r\n", b"MKW").0;
        assert_eq!(linked, if route.starts_with("POST") { 403 } else { 200 }, "{route}");
    }
}

#[test]
fn sighup_renews_certificates_and_tls_flags_are_never_ignored() {
    let dir = TestDir::with_examples();
    ["server", "client"].into_iter().for_each(|name| certify(&dir, name));
    let server = dir.serve("-d db.fa --tls-cert server.pem --tls-key server.key --tls-client-ca client-ca.pem");
    let flags = "--tls-ca server-ca.pem --tls-cert client.pem --tls-key client.key";
    let search = format!("search -q q.fa --server {} {flags}", server.address());
    let reload = || {
        server.daemon.signal("HUP");
        server.daemon.wait_for("reloaded")
    };
    let want = dir.run(&search);
    dir.assert_status(&format!("search -q q.fa --server {} {flags}", server.url), 2, &["would not be encrypted"]);
    for name in ["server", "client"] {
        certify(&dir, name);
        dir.assert_status(&search, 1, &["https://"]);
        reload();
        assert_eq!(dir.run(&search), want);
    }
    dir.write("server.key", "");
    assert!(reload().contains("keeping the old certificate") && dir.run(&search) == want);
    dir.write("client-ca.pem", "");
    assert!(reload().contains("refusing every client certificate"));
    dir.assert_status(&search, 1, &["client certificate"]);
}

#[test]
fn tls_demands_a_certificate_from_the_right_authority() {
    let dir = TestDir::with_examples();
    ["server", "client", "stranger"].into_iter().for_each(|name| certify(&dir, name));
    let server = dir.serve("-d db.fa --tls-cert server.pem --tls-key server.key --tls-client-ca client-ca.pem");
    let search = |flags: &str| format!("search -q q.fa --server https://{} {flags}", server.address());
    let mine = "--tls-cert client.pem --tls-key client.key";
    assert_eq!(dir.run(&search(&format!("--tls-ca server-ca.pem {mine}"))), dir.run("search -q q.fa -d db.fa"));
    dir.assert_status(&search("--tls-ca server-ca.pem"), 1, &["client certificate"]);
    dir.assert_status(
        &search("--tls-ca server-ca.pem --tls-cert stranger.pem --tls-key stranger.key"),
        1,
        &["https://"],
    );
    dir.assert_status(&search(&format!("--tls-ca stranger-ca.pem {mine}")), 1, &["certificate"]);
    dir.assert_status(&format!("search -q q.fa --server {}", server.url), 1, &["only TLS"]);
    assert_eq!((http(&server, "GET /metrics", "", b"").0, http(&server, "GET /healthz", "", b"").0), (401, 200));
    dir.assert_status("serve -d db.fa --tls-cert server.pem --tls-key client.key", 1, &["client.key"]);
}

#[test]
fn a_self_signed_certificate_works_unless_it_is_an_authority() {
    let dir = TestDir::with_examples();
    for is_ca in [IsCa::ExplicitNoCa, IsCa::Ca(BasicConstraints::Unconstrained)] {
        let mut params = CertificateParams::new(["127.0.0.1".to_owned()]).unwrap();
        let key = KeyPair::generate().unwrap();
        params.is_ca = is_ca;
        dir.write("own.pem", params.self_signed(&key).unwrap().pem());
        dir.write("own.key", key.serialize_pem());
        let server = dir.serve("-d db.fa --tls-cert own.pem --tls-key own.key");
        let search = format!("search -q q.fa --server https://{} --tls-ca own.pem", server.address());
        match params.is_ca {
            IsCa::Ca(_) => dir.assert_status(&search, 1, &["CA:FALSE"]),
            _ => assert_eq!(dir.run(&search), dir.run("search -q q.fa -d db.fa")),
        }
    }
}

#[test]
fn listening_beyond_loopback_without_authentication_warns() {
    let dir = TestDir::with_examples();
    let start = |address: &str| {
        LoggedProcess::start(&mut dir.command(&format!("serve -d q.fa --listen {address}"))).wait_for("listening on")
    };
    assert!(start("0.0.0.0:0").contains("no authentication") && !start("127.0.0.1:0").contains("WARN"));
}
