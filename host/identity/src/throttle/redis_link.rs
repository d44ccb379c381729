//! Reaches a Redis or Valkey that is one server or a cluster. The URL does not say which.

use std::net::IpAddr;
use std::time::Duration;

use mortise_model::{Invalid, Secret};
use redis::aio::MultiplexedConnection;
use redis::cluster::ClusterClient;
use redis::cluster_async::ClusterConnection;
use redis::{Client, Cmd, FromRedisValue, RedisError, RedisResult, Script};
use url::Url;

/// For one command.
pub(super) const TIMEOUT: Duration = Duration::from_millis(500);
/// For all that it takes to connect through one node.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// Writes, so that a replica refuses it. Without a hash tag its keys lie in two slots, so that a cluster does too.
const PROBE: &str = "return redis.call('ZREM', KEYS[1], KEYS[2])";

const IS_SENTINEL: &str = "`redis_url` names a Sentinel, which holds no data. Set it to an address that always leads \
                           to the master, or to a node of a Redis Cluster";
const HAS_ONE_DATABASE: &str = "a Redis Cluster has only database 0. Remove the number from the end of `redis_url`";

pub(super) type BoxError = Box<dyn std::error::Error + Send + Sync>;

pub(super) struct Lua {
    source: &'static str,
    hash: String,
}

impl Lua {
    pub(super) fn new(source: &'static str) -> Self {
        Self { source, hash: Script::new(source).get_hash().to_owned() }
    }
}

#[derive(Clone)]
pub(super) enum Link {
    Single(MultiplexedConnection),
    Cluster(ClusterConnection),
}

impl Link {
    /// A cluster runs a script only on keys of one slot, and a request may meet any set of rules. So there all keys
    /// have the same hash tag.
    pub(super) fn key(&self, name: &str) -> String {
        match self {
            Self::Single(_) => format!("mortise:throttle:{name}"),
            Self::Cluster(_) => format!("mortise:throttle:{{all}}:{name}"),
        }
    }

    pub(super) async fn run<T: FromRedisValue>(
        &mut self,
        lua: &Lua,
        keys: &[String],
        args: &[String],
    ) -> RedisResult<T> {
        match self.query(&script_call("EVALSHA", &lua.hash, keys, args)).await {
            // `SCRIPT LOAD` would go to every node of a cluster, and so wait for one that hangs.
            Err(error) if error.code() == Some("NOSCRIPT") => {
                self.query(&script_call("EVAL", lua.source, keys, args)).await
            }
            reply => reply,
        }
    }

    async fn query<T: FromRedisValue>(&mut self, command: &Cmd) -> RedisResult<T> {
        match self {
            Self::Single(connection) => command.query_async(connection).await,
            Self::Cluster(connection) => command.query_async(connection).await,
        }
    }

    async fn probe(&mut self) -> RedisResult<()> {
        let keys = [self.key("probe"), self.key("probe:blocked")];
        self.query(&script_call("EVAL", PROBE, &keys, &[])).await
    }
}

fn script_call(verb: &str, script: &str, keys: &[String], args: &[String]) -> Cmd {
    let mut command = redis::cmd(verb);
    command.arg(script).arg(keys.len()).arg(keys).arg(args);
    command
}

pub(super) struct Connector {
    url: Url,
    /// The nodes of the cluster at the last connection, since the one that the URL names may be the one that fails.
    known_nodes: Vec<Url>,
}

impl Connector {
    pub(super) fn new(url: &Secret) -> Result<Self, Invalid> {
        let invalid =
            || Invalid::new("redis_url", "must be a redis:// or rediss:// URL of a server or of a cluster's node");
        Client::open(url.expose()).map_err(|_| invalid())?;
        let url = Url::parse(url.expose()).map_err(|_| invalid())?;
        Ok(Self { url, known_nodes: Vec::new() })
    }

    /// Returns a link on which a script has just run. The error is that of the node which the URL names.
    pub(super) async fn connect(&mut self) -> Result<Link, BoxError> {
        let url = self.url.clone();
        let cause = match self.connect_in_time(&url).await {
            Ok(link) => return Ok(link),
            Err(cause) => cause,
        };

        let mut others = self.known_nodes.clone();
        others.retain(|node| *node != url);
        for node in others {
            if let Ok(link) = self.connect_in_time(&node).await {
                return Ok(link);
            }
        }
        Err(cause)
    }

    async fn connect_in_time(&mut self, node: &Url) -> Result<Link, BoxError> {
        tokio::time::timeout(CONNECT_TIMEOUT, self.connect_through(node)).await?
    }

    async fn connect_through(&mut self, node: &Url) -> Result<Link, BoxError> {
        let client = Client::open(node.as_str())?;
        let mut single = Link::Single(client.get_multiplexed_async_connection().await.map_err(with_advice)?);
        let refusal = match single.probe().await {
            Ok(()) => return Ok(single),
            Err(error) if error.is_io_error() => return Err(error.into()),
            Err(refusal) => refusal,
        };

        if let Ok(listing) = single.query::<String>(redis::cmd("CLUSTER").arg("NODES")).await {
            self.known_nodes = listing.lines().filter_map(|line| node_url(&self.url, line)).collect();
            return Ok(connect_to_cluster(node).await?);
        }

        let about = single.query::<String>(redis::cmd("INFO").arg("server")).await.unwrap_or_default();
        if about.contains("_mode:sentinel") {
            return Err(IS_SENTINEL.into());
        }
        Err(refusal.into())
    }
}

async fn connect_to_cluster(node: &Url) -> RedisResult<Link> {
    // By default the client waits more than a second before it tries again, which no request can afford.
    let client = ClusterClient::builder([node.as_str()])
        .connection_timeout(TIMEOUT)
        .response_timeout(TIMEOUT)
        .retries(3)
        .min_retry_wait(10)
        .max_retry_wait(100)
        .build()?;
    let mut link = Link::Cluster(client.get_async_connection().await?);
    link.probe().await?;
    Ok(link)
}

fn with_advice(error: RedisError) -> BoxError {
    if error.to_string().contains("not allowed in cluster mode") { HAS_ONE_DATABASE.into() } else { error.into() }
}

/// `url` with the address from a line of `CLUSTER NODES`, which begins `id ip:port@bus[,hostname]`.
fn node_url(url: &Url, line: &str) -> Option<Url> {
    let (address, rest) = line.split(' ').nth(1)?.split_once('@')?;
    let (ip, port) = address.rsplit_once(':')?;

    let mut node = url.clone();
    match rest.split(',').nth(1) {
        // A certificate is more likely to be for the name.
        Some(hostname) if !hostname.is_empty() => node.set_host(Some(hostname)).ok()?,
        _ => node.set_ip_host(ip.parse::<IpAddr>().ok()?).ok()?,
    }
    node.set_port(Some(port.parse().ok()?)).ok()?;
    Some(node)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn other_nodes_keep_the_scheme_and_the_password() {
        let url = Url::parse("rediss://:secret@seed:7000").unwrap();
        let node =
            |address: &str| node_url(&url, &format!("07c3 {address} master - 0 0 1 connected")).map(String::from);

        assert_eq!(node("10.0.0.2:7001@17001").unwrap(), "rediss://:secret@10.0.0.2:7001");
        assert_eq!(node("10.0.0.2:7001@17001,two.example").unwrap(), "rediss://:secret@two.example:7001");
        assert_eq!(node("2001:db8::2:7001@17001,,shard-id=1").unwrap(), "rediss://:secret@[2001:db8::2]:7001");
        assert_eq!(node(":0@0"), None);
    }
}
