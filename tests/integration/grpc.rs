//! Tests of the gRPC API, through a generated client and through `search --server`.

use prost::Message;
use tonic::transport::Channel;
use tonic::{Code, Status};

use crate::support::{TestDir, TestServer};
use proto::search_service_client::SearchServiceClient;

pub mod proto {
    tonic::include_proto!("swoop.v1");
}

pub async fn channel(server: &TestServer) -> Channel {
    Channel::from_shared(server.url.clone()).unwrap().connect().await.unwrap()
}

pub fn request(residues: &[&str], options: proto::SearchOptions) -> proto::SearchRequest {
    let query =
        |residues: &&str| proto::Sequence { id: "q".into(), residues: residues.to_string(), ..Default::default() };
    proto::SearchRequest { queries: residues.iter().map(query).collect(), options: Some(options), ..Default::default() }
}

/// Sends a search, and collects all of its responses.
pub async fn ask(server: &TestServer, request: proto::SearchRequest) -> Result<Vec<proto::SearchResponse>, Status> {
    let mut stream = SearchServiceClient::new(channel(server).await).search(request).await?.into_inner();
    let mut responses = Vec::new();
    while let Some(response) = stream.message().await? {
        responses.push(response);
    }
    Ok(responses)
}

#[test]
fn the_client_prints_what_a_local_search_prints() {
    let dir = TestDir::with_examples();
    dir.write("matrix", include_str!("../../core/src/scoring/matrices/PAM70").replace(" 13", " 12"));
    let server = dir.serve("-d db.fa");
    for flags in [
        "",
        "--top all --min-score 0",
        "--matrix matrix --gap-open 3 --outfmt '6 qlen slen stitle rowscores'",
        "--match 5",
    ] {
        let remote = dir.run(&format!("search -q q.fa --server {} {flags}", server.url));
        assert_eq!(remote, dir.run(&format!("search -q q.fa -d db.fa {flags}")), "{flags}");
    }
    let url = server.url.clone();
    drop(server);
    dir.assert_status(&format!("search -q q.fa --server {url}"), 1, &["cannot reach", &url]);
}

#[tokio::test]
async fn bad_requests_get_their_code_and_the_next_one_works() {
    let dir = TestDir::with_examples();
    let server = dir.serve("-d db.fa");
    let matrix = |name: &str| proto::SearchOptions {
        scoring: Some(proto::Scoring { matrix: name.into(), ..Default::default() }),
        ..Default::default()
    };
    let plain = |residues: &[&str]| request(residues, Default::default());
    for (request, code, cause) in [
        (plain(&["MKW", "MK?W"]), Code::InvalidArgument, "'?'"),
        (plain(&["12"]), Code::InvalidArgument, "no residues"),
        (plain(&[]), Code::InvalidArgument, "no queries"),
        (request(&["MKW"], matrix("db.fa")), Code::InvalidArgument, "no matrix"),
        (
            request(&["MKW"], proto::SearchOptions { alphabet: 2, ..Default::default() }),
            Code::InvalidArgument,
            "holds protein",
        ),
        (proto::SearchRequest { database: "q.fa".into(), ..plain(&["MKW"]) }, Code::NotFound, "there are db"),
    ] {
        let status = ask(&server, request).await.unwrap_err();
        assert!(status.code() == code && status.message().contains(cause), "{status}");
    }
    assert_eq!(ask(&server, plain(&["mkw chy*"])).await.unwrap()[0].hits.len(), 25);
}

#[tokio::test]
async fn a_hit_larger_than_a_message_arrives_whole() {
    let mut dir = TestDir::new();
    let query = dir.random_protein(1_100_000);
    dir.write_fasta("q.fa", &[&query]);
    dir.write("db.fa", format!(">{}\nMKWCHY\n>b\nWW", "x".repeat(256 << 10)));
    let server = dir.serve("-d db.fa");
    let responses = ask(&server, request(&[&query], proto::SearchOptions { row_scores: true, ..Default::default() }))
        .await
        .unwrap();
    assert!(responses.len() > 2 && responses.iter().all(|response| response.encoded_len() < 1 << 20));
    let flags = "search -q q.fa --outfmt '6 sseqid rowscores'";
    assert!(dir.run(&format!("{flags} --server {}", server.url)) == dir.run(&format!("{flags} -d db.fa")));
}

#[tokio::test]
async fn listing_health_and_reflection_answer() {
    use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};
    use tonic_reflection::pb::v1::{ServerReflectionRequest, server_reflection_client, server_reflection_request};

    let dir = TestDir::with_examples();
    let server = dir.serve("-d db.fa -d small=q.fa");
    let channel = channel(&server).await;
    let listing =
        SearchServiceClient::new(channel.clone()).list_databases(proto::ListDatabasesRequest {}).await.unwrap();
    let databases = listing.into_inner().databases;
    assert_eq!((databases[0].name.as_str(), databases[1].name.as_str(), databases[1].records), ("db", "small", 2));
    assert!(ask(&server, request(&["MKW"], Default::default())).await.unwrap_err().message().contains("db, small"));
    assert_eq!(dir.run(&format!("search -q q.fa --server {} -d small", server.url)), dir.run("search -q q.fa -d q.fa"));

    for service in ["", "swoop.v1.SearchService"] {
        let health =
            HealthClient::new(channel.clone()).check(HealthCheckRequest { service: service.into() }).await.unwrap();
        assert_eq!(health.into_inner().status(), tonic_health::pb::health_check_response::ServingStatus::Serving);
    }
    let list = server_reflection_request::MessageRequest::ListServices(String::new());
    let question = tokio_stream::once(ServerReflectionRequest { host: String::new(), message_request: Some(list) });
    let mut reflection = server_reflection_client::ServerReflectionClient::new(channel);
    let answer = reflection.server_reflection_info(question).await.unwrap().into_inner().message().await.unwrap();
    assert!(format!("{answer:?}").contains("swoop.v1.SearchService"));
}

#[tokio::test(flavor = "multi_thread")]
async fn work_stops_when_the_client_goes() {
    let mut dir = TestDir::with_examples();
    let server = dir.serve("-d db.fa --simd scalar --threads 1");
    // The first response would take far longer than the test waits.
    let query = dir.random_protein(1_000_000);
    let options = proto::SearchOptions { no_screen: true, ..Default::default() };
    drop(SearchServiceClient::new(channel(&server).await).search(request(&[&query[..]; 3], options)).await.unwrap());
    server.daemon.wait_for("cancelled");
}
