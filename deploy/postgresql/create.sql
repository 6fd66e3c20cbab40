-- Run once, as the user postgres. `serve` makes and migrates the tables itself.
CREATE ROLE gaitbelt LOGIN;
CREATE DATABASE gaitbelt OWNER gaitbelt ENCODING 'UTF8' TEMPLATE template0;
REVOKE ALL ON DATABASE gaitbelt FROM PUBLIC;
