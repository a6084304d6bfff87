"""From named columns to arrays: conversion, then cleaning, then the dependence among rows."""
