\echo Use "ALTER EXTENSION partmap UPDATE TO '0.2.0'" to load this file. \quit
