//! The connection to the NATS broker that master and workers both use: its subjects, and the JetStream work queues.

use std::fmt::Display;
use std::path::PathBuf;
use std::time::Duration;

use async_nats::jetstream::consumer::{PullConsumer, pull};
use async_nats::jetstream::{self, stream};
use async_nats::{ConnectOptions, Event, ServerAddr};
use prost::Message;
use swoop_core::internal::error::{Error, ErrorContext, Result};

/// How often a worker reports that it, and each task that it holds, is alive.
pub const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(2);
/// JetStream gives a ticket to another worker after this long without a report.
pub const LEASE_TIMEOUT: Duration = Duration::from_secs(8);
pub const RETRY_DELAY: Duration = Duration::from_millis(250);
/// A ticket expires after this long. By then a live master has published it again.
const TICKET_TTL: Duration = Duration::from_secs(30);
/// The replicas of a queue on a broker of several nodes. With three, one node may fail.
const REPLICAS: usize = 3;

/// How to reach the broker, from the `--nats*` and `--cluster` flags.
pub struct BrokerConfig {
    /// One URL, or several with commas between them.
    pub url: String,
    /// The cluster's name, which starts all its subjects and the names of its streams.
    pub cluster: String,
    pub credentials: Option<PathBuf>,
    pub ca: Option<PathBuf>,
    /// A certificate chain and its key.
    pub identity: Option<(PathBuf, PathBuf)>,
}

/// The queue of tickets for each priority. A worker computes one task from each at a time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TicketQueue {
    Quick,
    Bulk,
}

impl TicketQueue {
    /// The queue's word in the subjects of its tickets, and its word in the name of its stream.
    fn nats_names(self) -> [&'static str; 2] {
        if self == Self::Quick { ["quick", "quick"] } else { ["task", "tasks"] }
    }
}

/// A NATS client, with the name of the cluster that it belongs to.
#[derive(Clone)]
pub struct BrokerConnection {
    pub client: async_nats::Client,
    cluster: String,
}

pub fn nats_error(error: impl Display) -> Error {
    Error::unavailable(format!("NATS: {error}"))
}

impl BrokerConnection {
    /// Fails if the broker cannot be reached now. Later it reconnects for as long as it takes.
    pub async fn connect(broker: BrokerConfig) -> Result<Self> {
        // The URL may hold a password, so no message quotes it.
        let servers: Vec<ServerAddr> = broker
            .url
            .split(',')
            .map(str::parse)
            .collect::<Result<_, _>>()
            .map_err(|_| Error::usage("--nats is not a NATS URL"))?;
        let mut options = ConnectOptions::new()
            .name("swoop")
            .ping_interval(HEARTBEAT_INTERVAL)
            .request_timeout(Some(2 * HEARTBEAT_INTERVAL))
            .event_callback(async |event| match event {
                Event::Connected => tracing::info!("connected to NATS"),
                Event::Disconnected => tracing::warn!("lost the connection to NATS; reconnecting"),
                // Unless it is logged, a subject that the broker's permissions refuse looks like silence.
                Event::ServerError(error) => tracing::error!("NATS: {error}"),
                other => tracing::debug!("NATS: {other}"),
            });
        // Tasks travel as replies. Under the default prefix, `_INBOX`, every user of the broker might be allowed to
        // read them.
        options = options.custom_inbox_prefix(format!("{}.inbox", broker.cluster));
        let decoded = |text: &str| percent_encoding::percent_decode_str(text).decode_utf8_lossy().into_owned();
        options = match (servers[0].username(), servers[0].password()) {
            (Some(user), Some(password)) => options.user_and_password(decoded(user), decoded(password)),
            (Some(token), None) => options.token(decoded(token)),
            _ => options,
        };
        if let Some(path) = broker.credentials {
            options = options.credentials_file(&path).await.context(path.display())?;
        }
        if let Some(path) = broker.ca {
            options = options.add_root_certificates(path).require_tls(true);
        }
        if let Some((chain, key)) = broker.identity {
            options = options.add_client_certificate(chain, key).require_tls(true);
        }
        let context = format!("cannot connect to {}:{}", servers[0].host(), servers[0].port());
        Ok(Self {
            client: options.connect(servers).await.map_err(nats_error).context(context)?,
            cluster: broker.cluster,
        })
    }

    /// Sends a protobuf message as a NATS request, and decodes the reply.
    pub async fn request<A: Message + Default>(&self, subject: String, message: &impl Message) -> Result<A> {
        A::decode(self.client.request(subject, message.encode_to_vec().into()).await.map_err(nats_error)?.payload)
            .map_err(nats_error)
    }

    pub fn hello_subject(&self) -> String {
        format!("{}.hello", self.cluster)
    }

    pub fn master_subject(&self, master: &str) -> String {
        format!("{}.master.{master}", self.cluster)
    }

    pub fn ticket_subject(&self, queue: TicketQueue, master: &str, ticket: u64) -> String {
        format!("{}.{}.{master}.{ticket}", self.cluster, queue.nats_names()[0])
    }

    /// The master and the number that a ticket names.
    pub fn parse_ticket(subject: &str) -> Option<(&str, u64)> {
        let mut tokens = subject.rsplit('.');
        let task = tokens.next()?.parse().ok()?;
        Some((tokens.next()?, task))
    }

    /// How many bytes of a task or outcome go in one `Chunk`, so that it fits a NATS message with its other fields.
    pub fn chunk_bytes(&self) -> usize {
        (self.client.max_payload() / 2).clamp(1, 512 << 10)
    }

    fn stream_config(&self, queue: TicketQueue, replicas: usize) -> stream::Config {
        let [subject, name] = queue.nats_names();
        stream::Config {
            name: format!("{}-{name}", self.cluster),
            subjects: vec![format!("{}.{subject}.>", self.cluster)],
            num_replicas: replicas,
            retention: stream::RetentionPolicy::WorkQueue,
            storage: stream::StorageType::Memory,
            // A ticket that is published again replaces the old one.
            max_messages_per_subject: 1,
            max_age: TICKET_TTL,
            duplicate_window: HEARTBEAT_INTERVAL,
            ..Default::default()
        }
    }

    /// The queue's stream, which is created if it is missing, as after a restart of the broker.
    pub async fn stream(&self, queue: TicketQueue) -> Result<stream::Stream> {
        let context = jetstream::new(self.client.clone());
        let is_clustered = self.client.server_info().cluster.is_some();
        if is_clustered && let Ok(stream) = context.get_or_create_stream(self.stream_config(queue, REPLICAS)).await {
            return Ok(stream);
        }
        let stream = context.get_or_create_stream(self.stream_config(queue, 1)).await;
        stream
            .map_err(nats_error)
            .context("cannot open the work queue, which needs nats-server -js and permission for $JS.API")
    }

    /// Gives a stream all its replicas, in case it was created while the broker had too few nodes, or by an older
    /// swoop.
    pub async fn replicate(&self, queue: TicketQueue) -> Result<()> {
        if self.client.server_info().cluster.is_some()
            && self.stream(queue).await?.cached_info().config.num_replicas < REPLICAS
        {
            jetstream::new(self.client.clone())
                .update_stream(self.stream_config(queue, REPLICAS))
                .await
                .map_err(nats_error)?;
        }
        Ok(())
    }

    /// The queue's one consumer, which all workers pull from.
    pub async fn consumer(&self, queue: TicketQueue) -> Result<PullConsumer> {
        let config = pull::Config {
            durable_name: Some("workers".to_owned()),
            ack_wait: LEASE_TIMEOUT,
            // The defaults of 1,000 and 512 would cap the number of workers.
            max_ack_pending: -1,
            max_waiting: 1 << 16,
            ..Default::default()
        };
        self.stream(queue).await?.get_or_create_consumer("workers", config).await.map_err(nats_error)
    }
}
