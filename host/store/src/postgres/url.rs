//! Reads `database_url` as libpq does: it may name several hosts.

use std::ops::RangeInclusive;
use std::str::FromStr;

use sqlx::postgres::{PgConnectOptions, PgSslMode};

use crate::connection::STATEMENT_CACHE_CAPACITY;
use crate::error::describe;
use crate::{Error, Result};

const DEFAULT_POOL_SIZE: usize = 16;
/// A request may read beside its own open transaction, which takes two connections.
const POOL_SIZES: RangeInclusive<usize> = 2..=256;

#[derive(Debug)]
pub(super) struct DatabaseUrl {
    /// In the URL's order.
    pub(super) hosts: Vec<PgConnectOptions>,
    pub(super) pool_size: usize,
}

pub(super) fn parse(url: &str) -> Result<DatabaseUrl> {
    let (scheme, rest) = url.split_once("://").ok_or_else(|| invalid("it must begin with postgres://"))?;
    let (address, query) = rest.split_once('?').unwrap_or((rest, ""));
    let (authority, database) = address.split_once('/').unwrap_or((address, ""));
    let (credentials, hosts) = authority.split_at(authority.rfind('@').map_or(0, |at| at + 1));

    let mut parameters = Vec::new();
    let mut trusts_system_roots = false;
    let mut pool_size = DEFAULT_POOL_SIZE;
    for parameter in query.split('&') {
        match parameter.split_once('=') {
            // Among several hosts, only the one that accepts writes is of any use.
            Some(("target_session_attrs", _)) => {}
            Some(("pool_size", size)) => pool_size = parse_pool_size(size)?,
            Some(("sslrootcert", "system")) => trusts_system_roots = true,
            Some(("host" | "hostaddr" | "port", list)) if list.contains(',') => {
                return Err(invalid("write several hosts as postgres://user@host1:5432,host2:5432/database"));
            }
            _ => parameters.push(parameter),
        }
    }
    let query = parameters.join("&");

    let mut all = Vec::new();
    for host in hosts.split(',') {
        let of_one_host = format!("{scheme}://{credentials}{host}/{database}?{query}");
        let mut options = PgConnectOptions::from_str(&of_one_host)
            .map_err(|error| invalid(describe(&error)))?
            // PgBouncer refuses this parameter, and no column is a float.
            .extra_float_digits(None)
            // Without a cache, statements have no names, and a pooler could bind one client's values to another's.
            .statement_cache_capacity(STATEMENT_CACHE_CAPACITY);
        if trusts_system_roots {
            options = options.ssl_mode(PgSslMode::VerifyFull);
        }
        all.push(options);
    }
    Ok(DatabaseUrl { hosts: all, pool_size })
}

fn parse_pool_size(text: &str) -> Result<usize> {
    match text.parse() {
        Ok(size) if POOL_SIZES.contains(&size) => Ok(size),
        _ => Err(invalid(format!("`pool_size` must be {} to {}", POOL_SIZES.start(), POOL_SIZES.end()))),
    }
}

fn invalid(problem: impl ToString) -> Error {
    Error::InvalidUrl(problem.to_string())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_host_gets_the_rest_of_the_url() {
        let url = "postgres://sam:a,b@one:5433,[::1]:5434/id?target_session_attrs=read-write&sslrootcert=system";
        let hosts = parse(url).unwrap().hosts;
        let addresses: Vec<_> = hosts.iter().map(|host| (host.get_host(), host.get_port())).collect();
        assert_eq!(addresses, [("one", 5433), ("[::1]", 5434)]);
        for host in &hosts {
            assert_eq!(host.get_username(), "sam");
            assert_eq!(host.get_database(), Some("id"));
            assert!(matches!(host.get_ssl_mode(), PgSslMode::VerifyFull));
        }
    }

    #[test]
    fn a_socket_and_the_size_of_the_pool_may_stand_in_the_query() {
        let DatabaseUrl { hosts, pool_size } = parse("postgres:///id?host=/run/postgresql&pool_size=4").unwrap();
        assert_eq!(pool_size, 4);
        assert_eq!(hosts[0].get_socket().unwrap().to_str(), Some("/run/postgresql"));
    }

    #[test]
    fn a_refusal_names_the_cause_and_not_the_password() {
        for (url, cause) in [
            ("postgres://sam:hunter2@one:x/id", "invalid port number"),
            ("postgres://sam:hunter2@one/id?host=one,two", "host1:5432,host2:5432"),
            ("postgres://sam:hunter2@one/id?pool_size=1", "`pool_size` must be 2 to 256"),
            ("postgres://sam:hunter2@one/id?sslmode=bogus", "cannot be used: unknown value \"bogus\""),
        ] {
            let message = parse(url).unwrap_err().to_string();
            assert!(message.contains(cause) && !message.contains("hunter2"), "{message}");
        }
    }
}
