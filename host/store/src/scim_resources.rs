//! The users and groups that SCIM tokens hold.

use mortise_model::{Change, Identity, ScimKey, ScimKind, ScimResource, UserId, login_key};

use crate::sql::{Row, args, json};
use crate::{Reader, Result, Tx};

macro_rules! select_resources {
    ($rest:literal) => {
        concat!(
            "SELECT r.kind, r.id, r.document, r.handed, r.suspended, r.created_at, r.updated_at,
                    (SELECT COUNT(*) FROM users u
                     WHERE u.tenant = r.tenant AND u.id = r.user_id AND NOT u.enabled) AS disabled_users FROM ",
            $rest
        )
    };
}

fn resource(row: &Row) -> Result<ScimResource> {
    let disabled_users: i64 = row.get("disabled_users")?;
    Ok(ScimResource {
        kind: row.word("kind")?,
        id: row.get("id")?,
        document: row.json("document")?,
        is_handed: row.get("handed")?,
        is_suspended: row.get("suspended")?,
        is_disabled: disabled_users > 0,
        created_at: row.get("created_at")?,
        updated_at: row.get("updated_at")?,
    })
}

fn path_of(kind: ScimKind, id: &str) -> String {
    format!("{}/{id}", kind.name())
}

fn term_of(token: &str, kind: ScimKind, key: &ScimKey) -> String {
    format!("{token}/{}/{}", kind.name(), key.as_str())
}

// `CROSS JOIN` makes SQLite, which has no statistics, start from the first table.
impl Reader {
    pub async fn scim_resource(&mut self, token: &str, kind: ScimKind, id: &str) -> Result<Option<ScimResource>> {
        let sql = select_resources!("scim_resources r WHERE r.tenant = $1 AND r.path = $2 AND r.token = $3");
        self.optional(sql, args![path_of(kind, id), token], resource).await
    }

    /// The id of the token that holds a user or a group.
    pub async fn scim_holder(&mut self, kind: ScimKind, id: &str) -> Result<Option<String>> {
        let sql = "SELECT token FROM scim_resources WHERE tenant = $1 AND path = $2";
        self.optional(sql, args![path_of(kind, id)], |row| row.get("token")).await
    }

    /// In the order of their ids.
    pub async fn scim_resources(
        &mut self,
        token: &str,
        kind: ScimKind,
        offset: i64,
        limit: i64,
    ) -> Result<Vec<ScimResource>> {
        let sql = select_resources!(
            "scim_resources r WHERE r.tenant = $1 AND r.token = $2 AND r.kind = $3 ORDER BY r.id LIMIT $4 OFFSET $5"
        );
        self.all(sql, args![token, kind.name(), limit, offset], resource).await
    }

    pub async fn count_scim_resources(&mut self, token: &str, kind: ScimKind) -> Result<usize> {
        let sql = "SELECT COUNT(*) AS total FROM scim_resources WHERE tenant = $1 AND token = $2 AND kind = $3";
        let total: Option<i64> = self.optional(sql, args![token, kind.name()], |row| row.get("total")).await?;
        Ok(usize::try_from(total.unwrap_or_default()).unwrap_or_default())
    }

    /// At most one more than [`ScimKey::MAX_MATCHES`], since any number can share a name or an address.
    pub async fn scim_resources_by(&mut self, token: &str, kind: ScimKind, key: &ScimKey) -> Result<Vec<ScimResource>> {
        let sql = select_resources!(
            "scim_keys k CROSS JOIN scim_resources r
             WHERE k.tenant = $1 AND k.term = $2 AND r.tenant = k.tenant AND r.path = k.path LIMIT $3"
        );
        let limit = i64::from(ScimKey::MAX_MATCHES) + 1;
        self.all(sql, args![term_of(token, kind, key), limit], resource).await
    }

    pub async fn scim_members(&mut self, group: &str) -> Result<Vec<UserId>> {
        let sql = "SELECT user_id FROM scim_members WHERE tenant = $1 AND group_path = $2 ORDER BY user_id";
        self.all(sql, args![path_of(ScimKind::Group, group)], |row| row.get("user_id")).await
    }

    pub async fn scim_groups_of(&mut self, user: &str) -> Result<Vec<ScimResource>> {
        let sql = select_resources!(
            "scim_members m CROSS JOIN scim_resources r
             WHERE m.tenant = $1 AND m.user_id = $2 AND r.tenant = m.tenant AND r.path = m.group_path
             ORDER BY m.group_path"
        );
        self.all(sql, args![user], resource).await
    }
}

impl Tx {
    /// Fails if another token holds it.
    pub async fn put_scim_resource(&mut self, token: &str, resource: &ScimResource) -> Result<()> {
        let ScimResource { kind, id, is_handed, is_suspended, created_at, updated_at, .. } = resource;
        let path = path_of(*kind, id);
        let user = if *kind == ScimKind::User { Some(id.as_str()) } else { None };
        let name_key = login_key(resource.name());
        let document = json(&resource.document)?;
        let kind_name = kind.name();
        let sql = "INSERT INTO scim_resources
                       (tenant, path, token, kind, id, user_id, name_key, document, handed, created_at, updated_at,
                        suspended)
                   VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12)
                   ON CONFLICT (tenant, path) DO UPDATE SET name_key = $7, document = $8, updated_at = $11, suspended = $12
                   WHERE scim_resources.token = $3";
        let values = args![
            path,
            token,
            kind_name,
            id,
            user,
            name_key,
            document,
            is_handed,
            created_at,
            updated_at,
            is_suspended
        ];
        if !self.execute(sql, values).await? {
            return Err(crate::Error::Conflict);
        }

        self.execute("DELETE FROM scim_keys WHERE tenant = $1 AND path = $2", args![path]).await?;
        for key in resource.keys() {
            let term = term_of(token, *kind, &key);
            self.execute("INSERT INTO scim_keys (tenant, path, term) VALUES ($1, $2, $3)", args![path, term]).await?;
        }
        Ok(())
    }

    /// Forgets what a token has sent. The user or the group stays.
    pub async fn delete_scim_resource(&mut self, kind: ScimKind, id: &str) -> Result<()> {
        if kind == ScimKind::User {
            self.execute("DELETE FROM scim_members WHERE tenant = $1 AND user_id = $2", args![id]).await?;
        }
        let sql = "DELETE FROM scim_resources WHERE tenant = $1 AND path = $2";
        self.execute(sql, args![path_of(kind, id)]).await.map(drop)
    }

    pub async fn insert_scim_member(&mut self, group: &str, user: &UserId) -> Result<()> {
        let sql = "INSERT INTO scim_members (tenant, group_path, user_id) VALUES ($1, $2, $3)";
        self.execute(sql, args![path_of(ScimKind::Group, group), user]).await.map(drop)
    }

    pub async fn delete_scim_member(&mut self, group: &str, user: &UserId) -> Result<()> {
        let sql = "DELETE FROM scim_members WHERE tenant = $1 AND group_path = $2 AND user_id = $3";
        self.execute(sql, args![path_of(ScimKind::Group, group), user]).await.map(drop)
    }

    /// Returns false if the identity no longer has the subject with which it was read.
    pub async fn swap_identity_subject(&mut self, identity: &Identity, subject: &str) -> Result<bool> {
        self.changed(Change::User(identity.user_id.clone()));
        let sql = "UPDATE identities SET subject = $4 WHERE tenant = $1 AND id = $2 AND subject = $3";
        self.execute(sql, args![identity.id, identity.subject, subject]).await
    }
}
