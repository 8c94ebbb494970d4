//! The password is in no error, log line or `Debug` text.

use forrst_server::{Policy, Postgres, Store};
use forrst_testkit::free_port;

use super::{connect, node, own_cluster, refusal, restart_with_rules, url_for};
use crate::support::{
    Log, eventually,
    jobs::{JOB, Runs, job},
};

#[tokio::test]
async fn a_dead_port_or_a_malformed_url_is_refused_without_the_password() {
    let log = Log::capture();
    let (secret, host) = (log.marker(), format!("127.0.0.1:{}", free_port().unwrap()));
    let dead = format!("postgres://app:{secret}@{host}/db");
    let form = "postgres://USER:PASSWORD@HOST";
    for (url, cause) in [
        (dead.clone(), "refused"),
        (format!("postgresql://app@{host}/db?password={secret}"), "refused"),
        (format!("postgres://app:a@{secret}@{host}/db"), form),
        (format!("postgres://app:a/{secret}@{host}/db"), form),
        (format!("postgres://app:a?{secret}@{host}/db"), "refused"),
        (format!("postgres://{host}/a?{secret}=b@{host}/db"), form),
        (format!("postgres://app:%ff{secret}@{host}/db"), "refused"),
        (format!("postgres://app:a@{host}?{secret}=b@{host}/db"), form),
        (format!("postgres://127.0.0.1:{secret}/db"), form),
        (format!("postgres://app@{host}/db?password=a&{secret}=b"), form),
        (format!("{dead}?sslmode={secret}"), "sslmode"),
        (format!("mysql://app:{secret}@{host}/db"), form),
        (format!("host=127.0.0.1 password='{secret}"), "single quotes"),
        (String::new(), form),
    ] {
        let database = Postgres::new(&url).listen_url(&url);
        let (store, builder) = (Store::postgres(database.clone()), node(database.clone()));
        let shown =
            format!("{database:?} {store:?} {builder:?} {:?}", store.clone().migrate().await);
        let error = refusal(database).await;
        assert!(error.contains(cause), "{url}: {error}");
        assert!(!error.contains(&secret) && !shown.contains(&secret), "{error} {shown}");
    }
    assert_eq!(log.lines_with(&secret), [""; 0]);
}

#[tokio::test]
async fn a_wrong_password_is_not_shown_at_the_start_or_later() {
    let Some(cluster) = own_cluster() else { return };
    let log = Log::capture();
    let secret = log.marker();
    let create = format!("CREATE ROLE app LOGIN SUPERUSER PASSWORD '@/?{secret}'");
    connect(&cluster.url()).await.batch_execute(&create).await.unwrap();
    restart_with_rules(&cluster, "host all app 127.0.0.1/32 md5");
    let error = refusal(url_for(&format!("app:{secret}"), cluster.port())).await;
    assert!(
        error.contains("password authentication failed") && !error.contains(&secret),
        "{error}"
    );

    let url = url_for(&format!("app:%40%2F%3F{secret}"), cluster.port());
    let service = Runs::new().start(node(url).workers(0), Policy::new()).await;
    service.submit(JOB, &job("a")).await.unwrap();
    let admin = connect(&cluster.url()).await;
    admin.batch_execute("ALTER ROLE app PASSWORD 'another'").await.unwrap();
    let cut = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = 'app'";
    admin.batch_execute(cut).await.unwrap();
    let error = eventually(async || service.submit(JOB, &job("b")).await.err()).await;
    let shown = format!("{error:?} {service:?} {:?}", service.health().await);
    assert!(!shown.contains(&secret), "{shown}");
    assert_eq!(log.lines_with(&secret), [""; 0]);
}
