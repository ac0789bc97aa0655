//! A connection to the store, and the layout of our keys there.

use std::sync::Arc;
use std::time::Duration;

use redis::aio::MultiplexedConnection;
use redis::{Cmd, FromRedisValue, cmd};
use tokio_util::task::AbortOnDropHandle;

use super::connect::connect;
use super::error::StoreError;
use crate::cipher::Cipher;
use crate::config::StoreConfig;

const FORMAT: u32 = 1;

/// The format and something encrypted. It proves the key, and is new whenever the store has been
/// emptied.
const IDENTITY: &str = "gangplank:identity";
/// Two hashes by document name, and those names by the number of their last change.
const VERSIONS: &str = "gangplank:stamps";
const CONTENTS: &str = "gangplank:contents";
const CHANGES: &str = "gangplank:changes";

const REPLACE: &str = "
    if redis.call('GET', KEYS[1]) ~= ARGV[1] then return -1 end
    if (redis.call('HGET', KEYS[2], ARGV[2]) or '') ~= ARGV[3] then return 0 end
    local last = redis.call('ZREVRANGE', KEYS[4], 0, 0, 'WITHSCORES')[2] or 0
    redis.call('HSET', KEYS[3], ARGV[2], ARGV[5])
    redis.call('HSET', KEYS[2], ARGV[2], ARGV[4])
    redis.call('ZADD', KEYS[4], last + 1, ARGV[2])
    return 1";
const ACQUIRE: &str = "
    if (redis.call('GET', KEYS[1]) or ARGV[1]) ~= ARGV[1] then return 0 end
    redis.call('SET', KEYS[1], ARGV[1], 'EX', ARGV[2])
    return 1";
const RELEASE: &str =
    "if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('DEL', KEYS[1]) end return 1";

#[derive(Clone)]
pub struct Connection {
    redis: MultiplexedConnection,
    cipher: Arc<Cipher>,
    identity: Arc<str>,
    _driver: Arc<AbortOnDropHandle<()>>,
}

pub struct StoredDocument {
    pub version: String,
    /// Empty if it has been deleted.
    pub contents: Vec<u8>,
}

impl Connection {
    /// Claims an empty store, and checks that any other is ours.
    pub async fn open(
        config: &StoreConfig,
        cipher: &Arc<Cipher>,
        may_claim: bool,
    ) -> Result<Self, StoreError> {
        let connected = connect(config).await?;
        let mut connection = Self {
            redis: connected.redis,
            cipher: cipher.clone(),
            identity: "".into(),
            _driver: connected.driver.into(),
        };
        if may_claim && connection.stored_identity().await?.is_none() {
            let ours = format!("{FORMAT} {}", hex::encode(cipher.encrypt(IDENTITY, b"")));
            connection
                .query::<()>(cmd("SET").arg(IDENTITY).arg(ours).arg("NX"))
                .await?;
        }
        let identity = connection
            .stored_identity()
            .await?
            .ok_or(StoreError::Emptied)?;
        check_identity(&identity, cipher)?;
        connection.identity = identity.into();
        Ok(connection)
    }

    async fn stored_identity(&self) -> Result<Option<String>, StoreError> {
        self.query(cmd("GET").arg(IDENTITY)).await
    }

    async fn query<T: FromRedisValue>(&self, command: &Cmd) -> Result<T, StoreError> {
        Ok(command.query_async(&mut self.redis.clone()).await?)
    }

    /// The documents that have changed after the change with this number, each with the number of
    /// its own.
    pub async fn changes_after(&self, last: u64) -> Result<Vec<(String, u64)>, StoreError> {
        let mut both = redis::pipe();
        both.get(IDENTITY)
            .zrangebyscore_withscores(CHANGES, last + 1, "+inf");
        let (identity, changes): (Option<String>, _) =
            both.query_async(&mut self.redis.clone()).await?;
        if identity.as_deref() == Some(&self.identity) {
            Ok(changes)
        } else {
            Err(StoreError::Emptied)
        }
    }

    /// Empty for a document that the store has never had.
    pub async fn version(&self, name: &str) -> Result<String, StoreError> {
        let version: Option<String> = self.query(cmd("HGET").arg(VERSIONS).arg(name)).await?;
        Ok(version.unwrap_or_default())
    }

    pub async fn fetch(&self, name: &str) -> Result<StoredDocument, StoreError> {
        let mut both = redis::pipe();
        both.atomic().hget(VERSIONS, name).hget(CONTENTS, name);
        let (version, encrypted): (Option<String>, Vec<u8>) =
            both.query_async(&mut self.redis.clone()).await?;
        let version = version.ok_or(StoreError::Emptied)?;
        let contents = self
            .cipher
            .decrypt(&format!("{name} {version}"), &encrypted);
        let contents = contents.ok_or_else(|| StoreError::Damaged { name: name.into() })?;
        Ok(StoredDocument { version, contents })
    }

    /// Does nothing, and says so, unless the store still has the version `expected`.
    pub async fn replace(
        &self,
        name: &str,
        expected: &str,
        version: &str,
        contents: &[u8],
    ) -> Result<bool, StoreError> {
        let mut script = cmd("EVAL");
        script
            .arg(REPLACE)
            .arg(4)
            .arg(&[IDENTITY, VERSIONS, CONTENTS, CHANGES]);
        script
            .arg(&[&self.identity, name, expected, version])
            .arg(self.cipher.encrypt(&format!("{name} {version}"), contents));
        match self.query(&script).await? {
            -1 => Err(StoreError::Emptied),
            done => Ok(done == 1),
        }
    }

    /// Takes a lease that is free, or prolongs one that `holder` has.
    pub async fn acquire(
        &self,
        name: &str,
        holder: &str,
        ttl: Duration,
    ) -> Result<bool, StoreError> {
        self.query(
            cmd("EVAL")
                .arg(ACQUIRE)
                .arg(1)
                .arg(lease_key(name))
                .arg(holder)
                .arg(ttl.as_secs()),
        )
        .await
    }

    pub async fn is_leased(&self, name: &str) -> Result<bool, StoreError> {
        self.query(cmd("EXISTS").arg(lease_key(name))).await
    }

    pub async fn release(&self, name: &str, holder: &str) -> Result<(), StoreError> {
        self.query(
            cmd("EVAL")
                .arg(RELEASE)
                .arg(1)
                .arg(lease_key(name))
                .arg(holder),
        )
        .await
    }

    /// `key` is from [`challenge_key`] or [`result_key`].
    pub async fn put_expiring(
        &self,
        key: &str,
        value: &[u8],
        ttl: Duration,
    ) -> Result<(), StoreError> {
        self.query(
            cmd("SET")
                .arg(key)
                .arg(self.cipher.encrypt(key, value))
                .arg("EX")
                .arg(ttl.as_secs()),
        )
        .await
    }

    pub async fn expiring(&self, keys: &[String]) -> Result<Vec<Option<Vec<u8>>>, StoreError> {
        let encrypted: Vec<Option<Vec<u8>>> = self.query(cmd("MGET").arg(keys)).await?;
        Ok(keys
            .iter()
            .zip(encrypted)
            .map(|(key, encrypted)| self.cipher.decrypt(key, &encrypted?))
            .collect())
    }
}

fn check_identity(identity: &str, cipher: &Cipher) -> Result<(), StoreError> {
    let (format, proof) = identity.split_once(' ').unwrap_or_default();
    match format.parse() {
        Ok(FORMAT) => {}
        Ok(newer) => return Err(StoreError::NewerFormat(newer)),
        Err(_) => {
            return Err(StoreError::Damaged {
                name: IDENTITY.into(),
            });
        }
    }
    let proof = hex::decode(proof).map_err(|_| StoreError::WrongKey)?;
    cipher
        .decrypt(IDENTITY, &proof)
        .map(drop)
        .ok_or(StoreError::WrongKey)
}

fn lease_key(name: &str) -> String {
    format!("gangplank:lease:{name}")
}

pub fn result_key(name: &str) -> String {
    format!("gangplank:result:{name}")
}

pub fn challenge_key(key: &str) -> String {
    format!("gangplank:challenge:{key}")
}
