-- The gateway owns its database but is no superuser, whom row-level security would not hold.
\getenv password SMCP_DATABASE_PASSWORD
CREATE ROLE smcp LOGIN PASSWORD :'password';
CREATE DATABASE smcp OWNER smcp;
