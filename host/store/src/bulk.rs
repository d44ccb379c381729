//! Bulk reads and writes of users, for imports and exports.

use mortise_model::{Identity, IdentityId, IdentityState, InstanceId, RoleId, Sealed, TenantId, User, UserId};

use crate::sql::dynamic::Inserter;
use crate::sql::{Connection, args, json, word};
use crate::users::values_of;
use crate::{Reader, Result, Store, Tx};

/// A new user, with all that an import gives them.
pub struct ImportedUser {
    pub user: User,
    pub roles: Vec<RoleId>,
    /// Each with the hash of its password, if it has one.
    pub identities: Vec<(Identity, Option<Sealed>)>,
}

/// What an export needs of an identity.
pub struct ExportedIdentity {
    pub id: IdentityId,
    pub user_id: UserId,
    pub instance: InstanceId,
    pub subject: String,
    pub state: IdentityState,
    pub password: Option<Sealed>,
    /// Whether a plugin keeps something for it, such as a passkey.
    pub has_credentials: bool,
}

impl Store {
    /// For reading one tenant as it is at one moment, however long that takes.
    pub async fn read_snapshot(&self, tenant: &TenantId) -> Result<Reader> {
        Ok(self.reader(self.snapshot().await?, tenant))
    }
}

impl Reader {
    /// Every id that a user or a client has, or has had.
    pub async fn all_subjects(&mut self) -> Result<Vec<String>> {
        self.all("SELECT id FROM subjects WHERE tenant = $1", [], |row| row.get("id")).await
    }

    /// Every user's id, with the keys of their username and their email address.
    pub async fn all_logins(&mut self) -> Result<Vec<(UserId, [Option<String>; 2])>> {
        let sql = "SELECT id, username_key, email_key FROM users WHERE tenant = $1";
        self.all(sql, [], |row| Ok((row.get("id")?, [row.get("username_key")?, row.get("email_key")?]))).await
    }

    /// Every identity's user, instance and subject.
    pub async fn all_links(&mut self) -> Result<Vec<(UserId, InstanceId, String)>> {
        let sql = "SELECT user_id, instance, subject FROM identities WHERE tenant = $1";
        self.all(sql, [], |row| Ok((row.get("user_id")?, row.get("instance")?, row.get("subject")?))).await
    }

    /// The direct roles of the users from `first` to `last`.
    pub async fn roles_between(&mut self, first: &UserId, last: &UserId) -> Result<Vec<(UserId, RoleId)>> {
        let sql = "SELECT user_id, role FROM user_roles
                   WHERE tenant = $1 AND user_id BETWEEN $2 AND $3 AND NOT by_hook ORDER BY user_id, role";
        self.all(sql, args![first, last], |row| Ok((row.get("user_id")?, row.get("role")?))).await
    }

    /// The identities of the users from `first` to `last`, each user's oldest first.
    pub async fn identities_between(&mut self, first: &UserId, last: &UserId) -> Result<Vec<ExportedIdentity>> {
        let sql = "SELECT i.id, i.user_id, i.instance, i.subject, i.state,
                       (SELECT c.sealed FROM credentials c
                        WHERE c.tenant = $1 AND c.identity_id = i.id AND c.id = '') AS password,
                       (SELECT count(*) FROM credentials c
                        WHERE c.tenant = $1 AND c.identity_id = i.id AND c.id <> '') AS others
                   FROM identities i WHERE i.tenant = $1 AND i.user_id BETWEEN $2 AND $3
                   ORDER BY i.user_id, i.created_at, i.id";
        self.all(sql, args![first, last], |row| {
            Ok(ExportedIdentity {
                id: row.get("id")?,
                user_id: row.get("user_id")?,
                instance: row.get("instance")?,
                subject: row.get("subject")?,
                state: row.word("state")?,
                password: row.get("password")?,
                has_credentials: row.get::<i64>("others")? > 0,
            })
        })
        .await
    }
}

impl Tx {
    /// Fails with a conflict if any id, name or identity is taken. It logs no change, because no cache can hold a user
    /// who did not exist.
    pub async fn insert_users(&mut self, users: &[ImportedUser]) -> Result<()> {
        if matches!(self.connection, Connection::SqliteTx(_)) {
            // 128 MiB. With the default of 2 MiB, index pages are written out and read back all the time.
            self.connection.run_script("PRAGMA cache_size = -131072").await?;
        }
        self.insert_subjects(users).await?;
        self.insert_user_rows(users).await?;
        self.insert_roles(users).await?;
        self.insert_identities(users).await?;
        self.insert_passwords(users).await
    }

    /// `columns` are those after `tenant`, with spaces between them.
    fn inserter(&mut self, table: &str, columns: &str) -> (Inserter<'_>, TenantId) {
        let columns: Vec<&str> = ["tenant"].into_iter().chain(columns.split_whitespace()).collect();
        let tenant = self.tenant.clone();
        (Inserter::new(&mut self.connection, table, &columns), tenant)
    }

    async fn insert_subjects(&mut self, users: &[ImportedUser]) -> Result<()> {
        let (mut rows, tenant) = self.inserter("subjects", "id");
        for ImportedUser { user, .. } in users {
            rows.push(&args![tenant, user.id]).await?;
        }
        rows.finish().await
    }

    async fn insert_user_rows(&mut self, users: &[ImportedUser]) -> Result<()> {
        let columns = "id username username_key email email_key email_verified display_name display_name_key picture
                       locale enabled attributes terms_accepted_at created_at updated_at";
        let (mut rows, tenant) = self.inserter("users", columns);
        for ImportedUser { user, .. } in users {
            let values: Vec<_> = args![tenant].into_iter().chain(values_of(user)?).collect();
            rows.push(&values).await?;
        }
        rows.finish().await
    }

    async fn insert_roles(&mut self, users: &[ImportedUser]) -> Result<()> {
        let (mut rows, tenant) = self.inserter("user_roles", "user_id role by_hook");
        let by_hook = false;
        for ImportedUser { user, roles, .. } in users {
            for role in roles {
                rows.push(&args![tenant, user.id, role, by_hook]).await?;
            }
        }
        rows.finish().await
    }

    async fn insert_identities(&mut self, users: &[ImportedUser]) -> Result<()> {
        let columns = "id user_id instance subject authority state confirms revalidated profile created_at";
        let (mut rows, tenant) = self.inserter("identities", columns);
        for (identity, _) in users.iter().flat_map(|user| &user.identities) {
            let Identity { id, user_id, instance, subject, authority, confirms, revalidated, created_at, .. } =
                identity;
            let state = word(&identity.state)?;
            let profile = json(&identity.profile)?;
            let values = args![
                tenant,
                id,
                user_id,
                instance,
                subject,
                authority,
                state,
                confirms,
                revalidated,
                profile,
                created_at
            ];
            rows.push(&values).await?;
        }
        rows.finish().await
    }

    async fn insert_passwords(&mut self, users: &[ImportedUser]) -> Result<()> {
        let (mut rows, tenant) = self.inserter("credentials", "identity_id id label sealed version created_at");
        for (identity, password) in users.iter().flat_map(|user| &user.identities) {
            if let Some(sealed) = password {
                // A password is the credential with the empty id. It has no label, and starts at version 1.
                rows.push(&args![tenant, identity.id, "", "", sealed, 1_i64, identity.created_at]).await?;
            }
        }
        rows.finish().await
    }
}
