//! Reads `database_url` as libpq does: it may name several hosts.

use std::str::FromStr;

use sqlx::postgres::{PgConnectOptions, PgSslMode};

use crate::connection::STATEMENT_CACHE_CAPACITY;
use crate::{Error, Result};

/// The options for each host, in the URL's order.
pub(super) fn parse(url: &str) -> Result<Vec<PgConnectOptions>> {
    let (scheme, rest) = url.split_once("://").ok_or_else(|| invalid("it must begin with postgres://"))?;
    let (address, query) = rest.split_once('?').unwrap_or((rest, ""));
    let (authority, database) = address.split_once('/').unwrap_or((address, ""));
    let (credentials, hosts) = authority.split_at(authority.rfind('@').map_or(0, |at| at + 1));

    let mut parameters = Vec::new();
    let mut trusts_system_roots = false;
    for parameter in query.split('&') {
        match parameter.split_once('=') {
            // Among several hosts, only the one that accepts writes is of any use.
            Some(("target_session_attrs", _)) => {}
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
            .map_err(invalid)?
            // PgBouncer refuses this parameter, and no column is a float.
            .extra_float_digits(None)
            // Without a cache, statements have no names, and a pooler could bind one client's values to another's.
            .statement_cache_capacity(STATEMENT_CACHE_CAPACITY);
        if trusts_system_roots {
            options = options.ssl_mode(PgSslMode::VerifyFull);
        }
        all.push(options);
    }
    Ok(all)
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
        let hosts = parse(url).unwrap();
        let addresses: Vec<_> = hosts.iter().map(|host| (host.get_host(), host.get_port())).collect();
        assert_eq!(addresses, [("one", 5433), ("[::1]", 5434)]);
        for host in &hosts {
            assert_eq!(host.get_username(), "sam");
            assert_eq!(host.get_database(), Some("id"));
            assert!(matches!(host.get_ssl_mode(), PgSslMode::VerifyFull));
        }
    }

    #[test]
    fn a_socket_may_stand_in_the_query() {
        let hosts = parse("postgres:///id?host=/run/postgresql").unwrap();
        assert_eq!(hosts[0].get_socket().unwrap().to_str(), Some("/run/postgresql"));
    }

    #[test]
    fn a_refusal_names_the_cause_and_not_the_password() {
        for (url, cause) in [
            ("postgres://sam:hunter2@one:x/id", "invalid port number"),
            ("postgres://sam:hunter2@one/id?host=one,two", "host1:5432,host2:5432"),
        ] {
            let message = parse(url).unwrap_err().to_string();
            assert!(message.contains(cause) && !message.contains("hunter2"), "{message}");
        }
    }
}
