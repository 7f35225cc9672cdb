\echo Use "ALTER EXTENSION partmap UPDATE TO '0.3.0'" to load this file. \quit
